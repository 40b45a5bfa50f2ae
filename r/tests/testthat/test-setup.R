# A stand-in for a Python that has another version of the library.
other_python <- function(folder) {
  program <- file.path(folder, "python3")
  writeLines(c("#!/bin/sh", "echo 0.0.1"), program)
  Sys.chmod(program)
  program
}

test_that("a mismatch of versions is said plainly, and nothing is installed over it", {
  skip_on_os("windows")
  withr::local_envvar(COEXPOSURE_PYTHON = other_python(withr::local_tempdir()))
  words <- paste0("needs the Python library coexposure ", own_version(), ", .* has version 0.0.1")
  expect_error(coexposure_setup(), words, class = "coexposure_setup_error")
})

test_that("without a Python, a fit asks for the set-up and installs nothing", {
  skip_on_os("windows")
  home <- withr::local_tempdir()
  withr::local_dir(home)
  withr::local_envvar(
    COEXPOSURE_PYTHON = NA, RETICULATE_PYTHON = NA, R_USER_DATA_DIR = home,
    PATH = dirname(other_python(home))
  )
  expect_error(start_python(), "Run coexposure_setup\\(\\)", class = "coexposure_setup_error")
  expect_equal(dir(home), "python3")
})

test_that("a source is a checkout or a git URL", {
  expect_equal(pip_source("file:///code/coexposure"), "git+file:///code/coexposure")
  expect_equal(pip_source("git@example.org:a/b.git"), "git+ssh://git@example.org/a/b.git")
  expect_error(pip_source(tempdir()), "is not a checkout")
})
