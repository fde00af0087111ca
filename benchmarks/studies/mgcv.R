# Each line on standard input holds, between tabs, a folder, a family and its formulas. Fit them by
# REML to the folder's rows.csv, write the predictors and their standard errors to its fit.csv, and
# print the CPU seconds and whether the fit converged, or "failed" and the reason.
suppressPackageStartupMessages(library(mgcv))

# Give every smooth the basis and the penalty that it has in gsmfit.
translate <- function(text) {
  text <- gsub("s\\((x[0-9])\\)", "s(\\1, bs = 'ps')", text)
  text <- sub("te(x1, x2)", "te(x1, x2, bs = 'ps', np = FALSE)", text, fixed = TRUE)
  text <- sub("bs='fs'", "bs = 'fs', xt = list(bs = 'ps'), m = c(2, 1)", text, fixed = TRUE)
  as.formula(sub("Surv(time, status)", "time", text, fixed = TRUE), env = globalenv())
}

answer <- function(folder, name, texts) {
  rows <- read.csv(file.path(folder, "rows.csv"), stringsAsFactors = TRUE)
  rows$event <- if (is.null(rows$status)) 1 else rows$status
  formulas <- lapply(texts, translate)
  family <- switch(name,
    Gaussian = gaussian(), Gamma = Gamma(link = "log"), Binomial = binomial(), Poisson = poisson(),
    Cox = cox.ph(), MVN = mvn(d = 3), Multinomial = multinom(K = 3), "Scaled t" = scat()
  )
  clock <- system.time(fit <- suppressWarnings(gam(
    if (length(formulas) == 1) formulas[[1]] else formulas, family, rows,
    weights = event, method = "REML"
  )))
  link <- predict(fit, rows, se.fit = TRUE)
  write.csv(data.frame(fit = c(link$fit), se = c(link$se.fit)), file.path(folder, "fit.csv"))
  paste(clock[["user.self"]] + clock[["sys.self"]], fit$outer.info$conv == "full convergence")
}

requests <- file("stdin", open = "r")
while (length(line <- readLines(requests, n = 1))) {
  fields <- strsplit(line, "\t")[[1]]
  reply <- tryCatch(
    answer(fields[1], fields[2], fields[-(1:2)]),
    error = function(e) paste("failed", gsub("\n", " ", conditionMessage(e)))
  )
  cat(reply, "\n")
  flush(stdout())
}
