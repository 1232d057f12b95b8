# TMB's optimum and standard errors for the Poisson Leroux model. The folder holds data.csv,
# edges.csv and leroux_tmb.cpp. Compilation and reading are not timed.
suppressMessages({
  library(TMB)
  library(Matrix)
})
setwd(commandArgs(TRUE)[1])
if (!file.exists(dynlib("leroux_tmb"))) invisible(compile("leroux_tmb.cpp", framework = "TMBad"))
dyn.load(dynlib("leroux_tmb"))
table <- read.csv("data.csv")
edges <- read.csv("edges.csv")
n <- nrow(table)

began <- Sys.time()
links <- sparseMatrix(edges$from, edges$to, x = 1, dims = c(n, n))
data <- c(as.list(table), list(
  laplacian = as(Diagonal(x = rowSums(links)) - links, "generalMatrix"),
  identity = sparseMatrix(1:n, 1:n, x = 1),
  flag = 1L
))
start <- list(beta = c(0, 0), effect = numeric(n), log_sigma2 = log(0.1), logit_rho = 0)
model <- MakeADFun(data, start, random = "effect", DLL = "leroux_tmb", silent = TRUE)
model <- normalize(model, flag = "flag")
optimum <- nlminb(model$par, model$fn, model$gr)
report <- sdreport(model)
seconds <- as.numeric(Sys.time() - began, units = "secs")
stopifnot(all(is.finite(report$diag.cov.random)))
cat(sprintf(
  '{"seconds": %f, "sigma2": %f, "rho": %f}\n',
  seconds, exp(optimum$par[["log_sigma2"]]), plogis(optimum$par[["logit_rho"]])
))
