library(testthat)
library(coexposure)

test_check("coexposure")
