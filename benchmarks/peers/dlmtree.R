# dlmtree's mixture model at its defaults. The exposures' columns are each one's times in turn.

source(file.path(commandArgs(trailingOnly = TRUE)[2], "exchange.R"))
suppressMessages(library(dlmtree))

held <- read_values("held")
times <- ncol(exposures) / length(held)
lagged <- lapply(seq_along(held), function(j) exposures[, (j - 1) * times + seq_len(times)])
names(lagged) <- paste0("x", seq_along(held))
frame <- data.frame(outcome, covariates)

start <- clock()
fit <- dlmtree(reformulate(names(frame)[-1], "outcome"), frame, lagged, mixture = TRUE)
sampled <- clock()
found <- summary(fit, marginalize = held, mcmc = TRUE, verbose = FALSE)
write_values("seconds", c((sampled - start)[["wall"]], (clock() - start)[["wall"]]))
write_values("slopes", unlist(lapply(found$DLM, function(one) one$marg)))
