# Run each line of standard input, and print the seconds that it took.
for (package in c("mgcv", "lme4", "glmmTMB", "ordinal", "survival")) {
  suppressMessages(library(package, character.only = TRUE))
}

# Write the complete rows of the columns that some formulas name, and return them as read back.
exported <- function(rows, formulas, path) {
  rows <- as.data.frame(rows)
  named <- names(rows) %in% unlist(lapply(formulas, all.vars))
  write.csv(na.omit(rows[named]), path, row.names = FALSE)
  read.csv(path, stringsAsFactors = TRUE)
}

requests <- file("stdin", open = "r")
while (length(line <- readLines(requests, n = 1))) {
  code <- parse(text = line)
  invisible(gc())
  began <- Sys.time()
  suppressMessages(suppressWarnings(eval(code, globalenv())))
  cat(difftime(Sys.time(), began, units = "secs"), "\n")
  flush(stdout())
}
