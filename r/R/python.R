# Finding, or on request making, a Python that has this version of the library.

session <- new.env(parent = emptyenv())

own_version <- function() format(utils::packageVersion("coexposure"))

own_python <- function() {
  home <- file.path(tools::R_user_dir("coexposure", "data"), own_version())
  list(home = home, program = program_in(home))
}

program_in <- function(home) {
  file.path(home, if (.Platform$OS.type == "windows") "Scripts/python.exe" else "bin/python")
}

# The version of the library that a Python has, or NA.
version_in <- function(program) {
  code <- "import coexposure as c; print(c.__version__)"
  found <- tryCatch(
    system2(program, c("-I", "-c", shQuote(code)), stdout = TRUE, stderr = FALSE),
    warning = function(w) NULL, error = function(e) NULL
  )
  if (length(found)) trimws(found[length(found)]) else NA_character_
}

require_version <- function(found, where, remedy) {
  if (!identical(found, own_version())) {
    abort(
      "This R package needs the Python library coexposure ", own_version(), ", but ", where,
      if (is.na(found)) " does not have it" else paste(" has version", found), ". ", remedy,
      kind = "setup_error"
    )
  }
}

# The Python to use, or NULL. It installs nothing.
find_python <- function() {
  named <- path.expand(Sys.getenv("COEXPOSURE_PYTHON"))
  if (nzchar(named)) {
    program <- if (dir.exists(named)) program_in(named) else named
    require_version(
      version_in(program), paste0("COEXPOSURE_PYTHON (", named, ")"),
      "Install that version there, or unset COEXPOSURE_PYTHON and run coexposure_setup()."
    )
    return(if (file.exists(program)) program else unname(Sys.which(program)))
  }
  others <- c(
    own_python()$program, Sys.getenv("RETICULATE_PYTHON"), program_in(file.path(getwd(), ".venv")),
    Sys.which(c("python3", "python"))
  )
  Find(function(one) identical(version_in(one), own_version()), unname(others[file.exists(others)]))
}

# The library's side of the bridge. Python is started on first use.
console <- function() {
  if (is.null(session$console)) {
    if (!reticulate::py_available()) start_python()
    found <- tryCatch(reticulate::import("coexposure")$`__version__`, error = function(e) NA)
    require_version(
      found, paste0("the Python that this session is running (", reticulate::py_exe(), ")"),
      "Run coexposure_setup(), restart R, and call coexposure before any other use of Python."
    )
    session$console <- reticulate::import("coexposure.r_bridge.console")
  }
  session$console
}

start_python <- function() {
  program <- find_python()
  if (is.null(program)) {
    abort(
      "No Python with coexposure ", own_version(), " was found. Run coexposure_setup() to make ",
      "one, or name one in the environment variable COEXPOSURE_PYTHON.",
      kind = "setup_error"
    )
  }
  # reticulate obeys this variable before all else, and then downloads no Python of its own.
  before <- Sys.getenv("RETICULATE_PYTHON", NA)
  on.exit(
    if (is.na(before)) Sys.unsetenv("RETICULATE_PYTHON") else Sys.setenv(RETICULATE_PYTHON = before)
  )
  Sys.setenv(RETICULATE_PYTHON = program)
  reticulate::py_config()
}

coexposure_setup <- function(source = NULL, python = NULL) {
  program <- find_python()
  if (is.null(program)) {
    source <- pip_source(source)
    if (is.null(python)) python <- reticulate::virtualenv_starter(">=3.11")
    if (is.null(python)) {
      abort(
        "No Python 3.11 or later was found. Install one, as with reticulate::install_python(), ",
        "or give its path as `python`.",
        kind = "setup_error"
      )
    }
    own <- own_python()
    program <- own$program
    message("Installing coexposure from ", source, " into ", own$home)
    run_step(python, "-m", "venv", "--clear", own$home)
    run_step(program, "-m", "pip", "install", "--quiet", "--disable-pip-version-check", source)
    require_version(version_in(program), source, "Install both from the same source.")
  }
  message("coexposure ", own_version(), " is ready, in ", program)
  invisible(program)
}

run_step <- function(program, ...) {
  said <- tryCatch(
    suppressWarnings(system2(program, shQuote(c(...)), stdout = TRUE, stderr = TRUE)),
    error = function(e) structure(paste(program, "cannot be run."), status = 1)
  )
  if (!is.null(attr(said, "status"))) {
    abort("Set-up failed:\n", paste(utils::tail(said, 15), collapse = "\n"), kind = "setup_error")
  }
}

# A checkout or a git URL as pip takes it. By default it is where this package came from.
pip_source <- function(source) {
  commit <- NULL
  if (is.null(source)) {
    origin <- utils::packageDescription("coexposure")
    source <- if (is.null(origin$RemoteUrl)) "." else origin$RemoteUrl
    if (grepl("git", toString(origin$RemoteType))) commit <- origin$RemoteSha
    if (!is.null(origin$RemoteRepo)) {
      host <- sub("^api[.]|/.*", "", origin$RemoteHost)
      source <- sprintf("https://%s/%s/%s", host, origin$RemoteUsername, origin$RemoteRepo)
    }
  }
  if (grepl("://|^[^/\\\\]+@", source)) {
    url <- sub("^([^/:]+@[^/:]+):", "ssh://\\1/", sub("^git[+]", "", source))
    return(paste(c(paste0("git+", url), commit), collapse = "@"))
  }
  for (folder in c(source, file.path(source, ".."))) {
    if (all(file.exists(file.path(folder, c("pyproject.toml", "src/coexposure"))))) {
      return(normalizePath(folder))
    }
  }
  abort(
    normalizePath(source, mustWork = FALSE), " is not a checkout of coexposure. Give the folder ",
    "of one, or its git URL, as in coexposure_setup(\"path/to/coexposure\").",
    kind = "setup_error"
  )
}
