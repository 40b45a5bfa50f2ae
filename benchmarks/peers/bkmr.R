# One chain of bkmr with variable selection, and otherwise its defaults.

source(file.path(commandArgs(trailingOnly = TRUE)[2], "exchange.R"))
library(bkmr)

start <- clock()
fit <- kmbayes(outcome, exposures, covariates,
  iter = settings$iterations, varsel = TRUE, verbose = FALSE
)
sampled <- clock()
kept <- (settings$warmup + 1):settings$iterations
f <- SamplePred(fit,
  Znew = if (!identical(points, exposures)) points,
  Xnew = matrix(0, 1, ncol(covariates)),
  sel = kept[round(seq(1, length(kept), length.out = settings$draws))]
)
write_values("seconds", c(clock() - start, (sampled - start)[["cpu"]]))
write_values("f", f)
write_values("inclusion", ExtractPIPs(fit, sel = kept)$PIP)
