# causalbkmr's three fits, with variable selection, and its effects as its quick start has them.

source(file.path(commandArgs(trailingOnly = TRUE)[2], "exchange.R"))
library(bkmr)
library(causalbkmr)

mediator <- read_values("mediator")
fitted <- function(y, z) {
  kmbayes(y, z, covariates, iter = settings$iterations, varsel = TRUE, verbose = FALSE)
}
typical <- matrix(0, 1, ncol(covariates))

start <- clock()
found <- mediation.bkmr(
  a = points[1, ], astar = points[2, ], e.y = NULL,
  fit.m = fitted(mediator, exposures),
  fit.y = fitted(outcome, cbind(exposures, mediator)),
  fit.y.TE = fitted(outcome, exposures),
  X.predict.M = typical, X.predict.Y = typical, effects = c("TE", "NDE", "NIE"),
  sel = round(seq(settings$warmup + 1, settings$iterations, length.out = settings$draws)),
  seed = settings$seed, K = 10
)
write_values("seconds", clock() - start)
write_values("effects", found$est[c("TE", "NDE", "NIE"), "mean"])
