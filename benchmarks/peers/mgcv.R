# An additive model by REML, with draws of f from its approximate posterior.

source(file.path(commandArgs(trailingOnly = TRUE)[2], "exchange.R"))
suppressMessages(library(mgcv))

start <- clock()
frame <- data.frame(exposures)
smooths <- paste0("s(", names(frame), ", k = 5)", collapse = " + ")
fit <- gam(as.formula(paste("outcome ~ covariates +", smooths)), data = frame, method = "REML")
sampled <- clock()
new <- data.frame(points)
new$covariates <- matrix(0, nrow(points), ncol(covariates))
f <- rmvn(settings$draws, coef(fit), vcov(fit)) %*% t(predict(fit, new, type = "lpmatrix"))
write_values("seconds", c(clock() - start, (sampled - start)[["cpu"]]))
write_values("f", f)
