\name{coexposure_fit}
\alias{coexposure_fit}
\alias{summary.coexposure_fit}
\alias{predict.coexposure_fit}
\alias{plot.coexposure_fit}
\alias{tidy.coexposure_fit}
\alias{glance.coexposure_fit}
\alias{tidy}
\alias{glance}
\title{Tables and figures of a fit}
\description{
A fit has every method of the library's \code{Fit}, under the same name and with the same arguments,
as in \code{fit$inclusion()} or \code{fit$curve("lead", points = 20)}. \code{names(fit)} lists them,
and the manual describes their columns. Each table is a plain data frame.

\code{fit$report("report.docx")} writes the whole analysis for Word, or as \file{.html} or
\file{.xlsx}. \code{fit$mixture_draws()} and \code{fit$to_datatree()} have a row for each draw.
A comparison has \code{effects()}, \code{differences()}, \code{report()} and the list \code{fits},
and works with \code{tidy}.

\code{saveRDS} and knitr's cache keep a fit whole. It holds the analysed rows, so protect it as you
protect the data.
}
\usage{
\method{summary}{coexposure_fit}(object, ...)

\method{predict}{coexposure_fit}(object, newdata = NULL, ...)

\method{plot}{coexposure_fit}(x, type = "inclusion", ...)

\method{tidy}{coexposure_fit}(x, effects = c("exposures", "overall", "covariates"),
  conf.level = level, conf.int = TRUE, ..., level = 0.95)

\method{glance}{coexposure_fit}(x, ...)
}
\arguments{
\item{object, x}{A fit.}
\item{newdata}{Rows with the exposures and covariates in their own units. By default the analysed
  rows, each with its \code{row} in the data.}
\item{type}{\code{"inclusion"}, \code{"interactions"}, \code{"curves"}, \code{"surface"},
  \code{"overall"}, \code{"single"}, \code{"lags"}, \code{"survival"} or
  \code{"mediation"}. Curves are of the nine most probable exposures, unless \code{exposures} names
  others. A surface needs two names. With \code{modifier = "sex"}, each level has a panel.}
\item{effects}{Those of each exposure from its 25th percentile to its 75th, with the others at their
  medians; that of all together; or those of the covariates.}
\item{conf.level, level}{The probability of the intervals.}
\item{conf.int}{Ignored, since intervals are always given.}
\item{...}{Passed to the fit's method, such as \code{scale = "percent"} or \code{horizon = 10}.}
}
\value{
\code{plot} gives a ggplot2 object, and \code{summary} a list of tables. The others give data frames.
}
