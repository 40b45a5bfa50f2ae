# Read the problem from, and write the answer to, a folder of column-major files of doubles.

folder <- commandArgs(trailingOnly = TRUE)[1]

read_values <- function(name) {
  path <- file.path(folder, name)
  readBin(path, "double", file.size(path) / 8)
}

write_values <- function(name, values) {
  writeBin(as.double(values), file.path(folder, paste0(name, ".out")))
}

clock <- function() {
  now <- proc.time()
  c(cpu = now[["user.self"]] + now[["sys.self"]], wall = now[["elapsed"]])
}

outcome <- read_values("outcome")
exposures <- matrix(read_values("exposures"), length(outcome))
covariates <- matrix(read_values("covariates"), length(outcome))
rows <- read_values("rows") + 1
points <- matrix(read_values("points"), ncol = ncol(exposures))
settings <- as.list(read_values("settings"))
names(settings) <- c("iterations", "warmup", "draws", "seed", "slab_variance")
set.seed(settings$seed)
