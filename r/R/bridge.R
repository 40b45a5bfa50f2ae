# Calls to the library, and the forms in which values cross. Its side is coexposure/r_bridge.

condition <- function(text, kind, type) {
  classes <- c(unique(paste0("coexposure_", c(kind, type))), type, "condition")
  structure(list(message = text, call = NULL), class = classes)
}

abort <- function(..., kind = "input_error") stop(condition(paste0(...), kind, "error"))

ask <- function(action, ...) {
  arguments <- lapply(list(...), to_python)
  reply <- console()$attempt(action, arguments, function(text) message(text, appendLF = FALSE))
  for (one in reply$warnings) warning(condition(one$text, one$kind, "warning"))
  if (!is.null(reply$error)) abort(reply$error$text, kind = reply$error$kind)
  from_python(reply$value)
}

# Text without a declared encoding is usually UTF-8 if it can be, even where the locale is not.
utf8 <- function(text) {
  undeclared <- Encoding(text) == "unknown" & validUTF8(text)
  text[undeclared] <- iconv(text[undeclared], "UTF-8", "UTF-8")
  enc2utf8(text)
}

to_python <- function(x) {
  if (is.null(x) || is.raw(x) || inherits(x, "python.builtin.object")) return(x)
  if (is.data.frame(x)) return(list(columns = columns_of(x)))
  if (is.language(x) || is.function(x)) {
    abort("Give names in quotes and other settings as plain values, not ", deparse1(x), ".")
  }
  if (is.object(x) && is.atomic(x)) x <- stats::setNames(as.character(x), names(x))
  if (!is.null(names(x)) || identical(x, list())) {
    return(list(keys = as.list(utf8(as.character(names(x)))), values = items(x)))
  }
  if (is.list(x) || length(x) != 1) items(x) else scalar(x)
}

items <- function(x) lapply(unname(as.list(x)), to_python)

scalar <- function(x) if (is.na(x)) "NA" else if (is.character(x)) utf8(x) else as.vector(x)

# The columns that a study could use. A Surv column becomes its parts, as in a saved file.
columns_of <- function(data) {
  columns <- as.list(data)
  for (name in names(Filter(function(x) inherits(x, "Surv"), columns))) {
    parts <- as.data.frame(unclass(columns[[name]]))
    columns[paste(name, names(parts), sep = ".")] <- parts
  }
  columns <- Filter(is_column, columns)
  unname(Map(function(name, x) c(name = name, column(x)), utf8(names(columns)), columns))
}

is_column <- function(x) {
  inherits(x, "POSIXlt") || (is.atomic(x) && NCOL(x) == 1 && !is.complex(x) && !is.raw(x))
}

column <- function(x) {
  if (inherits(x, "haven_labelled")) return(labelled_column(x))
  if (inherits(x, "integer64")) x <- as.character(x)
  if (is.character(x)) {
    levels <- unique(x[!is.na(x)])
    return(coded("text", match(x, levels), levels))
  }
  if (is.factor(x)) return(coded(if (is.ordered(x)) "ordered" else "factor", x, levels(x)))
  kinds <- c(logical = is.logical(x), date = inherits(x, "Date"), moment = inherits(x, "POSIXt"))
  found <- list(kind = names(which(c(kinds, double = TRUE)))[1], values = array(as.double(x)))
  if (found$kind == "moment") {
    found$zone <- intersect(c(attr(x, "tzone")[1], Sys.timezone(), "UTC"), OlsonNames())[1]
  }
  found
}

coded <- function(kind, codes, levels) {
  levels <- utf8(replace(as.character(levels), is.na(levels), "NA"))
  list(kind = kind, values = array(as.double(codes)), levels = as.list(levels))
}

labelled_column <- function(x) {
  labels <- attr(x, "labels", exact = TRUE)
  labels <- labels[!is.na(labels)]
  parts <- list(
    codes = labels, labels = names(labels),
    na_values = attr(x, "na_values"), na_range = attr(x, "na_range")
  )
  c(column(as.vector(unclass(x))), labelled = TRUE, lapply(Filter(length, parts), items))
}

from_python <- function(x) {
  if (!is.list(x) || is.null(names(x))) return(x)
  if (!is.null(x[["keys"]])) return(stats::setNames(lapply(x$values, from_python), unlist(x$keys)))
  columns <- lapply(x$columns, function(one) {
    values <- as.vector(one$values)
    values[is.nan(values)] <- NA
    if (one$kind == "text") as.character(one$levels)[values] else as.vector(values, one$kind)
  })
  list2DF(stats::setNames(columns, vapply(x$columns, `[[`, "", "name")))
}
