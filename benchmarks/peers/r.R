# Usage: Rscript r.R CSV WORKLOAD PEER. For each line on standard input, fit the workload once
# and print the seconds it took and its mean squared error.
suppressPackageStartupMessages(library(mgcv))
given <- setNames(as.list(commandArgs(trailingOnly = TRUE)), c("csv", "workload", "peer"))
rows <- read.csv(given$csv, stringsAsFactors = TRUE)
rows$event <- if (is.null(rows$status)) 1 else rows$status

# Write every smooth as a P-spline, as gsmfit's are.
psplines <- function(...) lapply(c(...), function(text) {
  text <- gsub("\\bs\\(([[:alnum:].]+)\\)", "s(\\1, bs = 'ps')", text)
  as.formula(gsub("(te\\([^)]*)\\)", "\\1, bs = 'ps', np = FALSE)", text), env = globalenv())
})
four <- "~ s(x0) + s(x1) + s(x2) + s(x3)"
if (given$workload == "mackerel") rows$root <- sqrt(rows$b.depth)
model <- switch(given$workload,
  long = ,
  poisson = list(formulas = psplines(paste("y", four)), family = poisson),
  scaled_t = list(formulas = psplines(paste("y", four)), family = scat),
  cox = list(formulas = psplines(paste("time", four)), family = cox.ph),
  gamma_tensor = list(
    formulas = psplines("y ~ s(x0) + s(x3) + te(x1, x2, k = 7)"),
    family = function() Gamma(link = "log")
  ),
  mvn = list(
    formulas = psplines("y0 ~ s(x0)", "y1 ~ s(x1) + s(x2)", "y2 ~ s(x3)"),
    family = function() mvn(d = 3)
  ),
  mackerel = list(
    formulas = psplines(
      "count ~ offset(log(vol)) + te(lo, la, k = 12) + s(T.20) + s(Sal20) + s(root) + s(ship, bs = 're')",
      "~ s(root)", "~ s(root)"
    ),
    family = twlss
  )
)
formula <- if (length(model$formulas) == 1) model$formulas[[1]] else model$formulas

fit <- switch(given$peer,
  lmer = function() lme4::lmer(y ~ x + (1 | a) + (1 | b), rows),
  bam = function() bam(formula, model$family(), rows, discrete = TRUE, nthreads = 2),
  gam = function() gam(formula, model$family(), rows, weights = event, method = "REML"),
  efs = function() {
    prepared <- gam(formula, model$family(), rows, fit = FALSE)
    prepared$offxset <- prepared$offset # without this spelling, EFS fits with no offset
    gam(G = prepared, optimizer = "efs")
  }
)

requests <- file("stdin", open = "r")
while (length(readLines(requests, n = 1))) {
  seconds <- system.time(fitted <- fit())[["elapsed"]]
  truth <- as.matrix(rows[startsWith(names(rows), "eta")])
  error <- NaN
  if (length(truth)) {
    error <- (if (given$peer == "lmer") fitted(fitted) else c(fitted$linear.predictors)) - truth
    if (given$workload == "cox") error <- error - mean(error)
  }
  cat(seconds, mean(error^2), "\n")
  flush(stdout())
}
