\name{coexposure_setup}
\alias{coexposure_setup}
\title{Find or make the Python that does the work}
\description{
This package needs the Python library of the same name and version. \code{coexposure_setup} looks for
a Python that has it. If there is none, it makes a virtual environment under
\code{tools::R_user_dir("coexposure")}, and installs the library there. No other function installs
anything.
}
\usage{
coexposure_setup(source = NULL, python = NULL)
}
\arguments{
\item{source}{The folder of a checkout, or its git URL. By default it is where remotes installed this
  package from, and otherwise the working directory.}
\item{python}{The Python, 3.11 or later, from which to make the environment. By default reticulate
  looks for one.}
}
\details{
If the environment variable \env{COEXPOSURE_PYTHON} names a Python or a virtual environment, only
that is used, and nothing is installed in it. Otherwise the search takes the package's own
environment, \env{RETICULATE_PYTHON}, \file{.venv} in the working directory, and then the
\env{PATH}. An R session can run only one Python, so one that is running already must have the
library.
}
\value{
The path of that Python, invisibly.
}
