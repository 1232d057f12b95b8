// The Poisson Leroux model of zoo.models.leroux, with the same priors, for benchmarks/tmb.R.
#include <TMB.hpp>

template <class Type>
Type objective_function<Type>::operator()() {
  DATA_VECTOR(y);
  DATA_VECTOR(expected);
  DATA_VECTOR(x);
  DATA_SPARSE_MATRIX(laplacian);
  DATA_SPARSE_MATRIX(identity);
  PARAMETER_VECTOR(beta);
  PARAMETER_VECTOR(effect);
  PARAMETER(log_sigma2);
  PARAMETER(logit_rho);

  Type rho = invlogit(logit_rho);
  Eigen::SparseMatrix<Type> precision = rho * laplacian + (1 - rho) * identity;
  Type minus_logp = density::SCALE(density::GMRF(precision, false), exp(log_sigma2 / 2))(effect);
  // With flag = 0 only the effects' prior is returned, which TMB::normalize integrates.
  DATA_INTEGER(flag);
  if (flag == 0) return minus_logp;
  minus_logp -= dnorm(beta, Type(0), sqrt(Type(1000)), true).sum();
  minus_logp += log_sigma2 + 0.01 * exp(-log_sigma2);
  minus_logp -= log(rho) + log(1 - rho);
  vector<Type> mean = expected * exp(beta[0] + beta[1] * x + effect);
  return minus_logp - dpois(y, mean, true).sum();
}
