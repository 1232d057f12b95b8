# Writes this folder's invented data. It builds the classes of sf and spdep from base R alone.
ids <- c("0101", "0102", "1003", "1104")
square <- function(x) cbind(c(x, x + 1, x + 1, x, x), c(0, 0, 1, 1, 0))
shape <- function(parts, kind) structure(parts, class = c("XY", kind, "sfg"))
outlines <- structure(
  list(
    shape(list(square(0)), "POLYGON"),
    shape(list(list(square(1)), list(square(8))), "MULTIPOLYGON"),
    shape(list(square(2)), "POLYGON"),
    shape(list(square(5)), "POLYGON")
  ),
  crs = structure(list(epsg = 3857L, proj4string = NA_character_), class = "crs"),
  class = c("sfc_GEOMETRY", "sfc")
)
map <- structure(
  list(code = ids, geometry = outlines),
  row.names = 1:4, sf_column = "geometry", class = c("sf", "tbl_df", "tbl", "data.frame")
)
nb <- structure(list(2L, c(1L, 3L), 2L, 0L), region.id = ids, class = "nb")
listw <- structure(
  list(style = "W", neighbours = nb, weights = list(1, c(0.5, 0.5), 1, NULL)),
  class = c("listw", "nb")
)
W <- matrix(c(0, 1, 0, 0, 1, 0, 1, 0, 0, 1, 0, 0, 0, 0, 0, 0), 4, dimnames = list(ids, NULL))
counts <- data.frame(
  code = ids,
  day = as.Date("2020-03-01") + 0:3,
  kind = factor(c("urban", "rural", NA, "urban"), c("urban", "rural")),
  name = c("S\u00e3o Br\u00e1s", NA, "b", "c"),
  cases = c(12L, NA, 1234L, 7L)
)
rates <- data.frame(age = 1:2, rate = c(0.1, 0.2))
save(map, nb, listw, W, counts, rates, file = "everything.rda", compress = "bzip2")
saveRDS(nb, "nb.rds")
saveRDS(map, "map.rds", compress = "xz", version = 2)
setClass("SpatialPolygonsDataFrame", representation(plotOrder = "integer"))
saveRDS(new("SpatialPolygonsDataFrame", plotOrder = 1:2), "sp.rds", ascii = TRUE)
