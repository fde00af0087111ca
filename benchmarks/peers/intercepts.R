# For each set of rows, print the sd and the slope, each with its interval, and the seconds.
args <- commandArgs(TRUE)
rows <- read.csv(args[1])
for (d in split(rows, rows$set)) {
  d$g <- factor(d$g)
  if (args[2] == "glmer") {
    loadNamespace("lme4")
    time <- system.time(fit <- suppressWarnings(lme4::glmer(y ~ x + (1 | g), d, args[3])))
    sd <- c(lme4::getME(fit, "theta"), NaN, NaN)
    slope <- coef(summary(fit))["x", 1:2]
  } else {
    time <- system.time(fit <- mgcv::gam(y ~ x + s(g, bs = "re"), args[3], d, method = "REML"))
    capture.output(sd <- mgcv::gam.vcomp(fit)[1, ])
    slope <- c(coef(fit)[2], sqrt(fit$Vp[2, 2]))
  }
  cat(sd, slope[1] + c(0, -1.96, 1.96) * slope[2], time[3], "\n")
}
