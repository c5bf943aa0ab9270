# Rake bootstrap replicates of the sample in the folder, and print the time and the largest miss.
suppressMessages(library(survey))
folder <- commandArgs(TRUE)[1]
data <- read.csv(file.path(folder, "sample.csv"), stringsAsFactors = TRUE)
counts <- matrix(readBin(file.path(folder, "counts"), "double", 1e7), nrow(data))
totals <- read.csv(file.path(folder, "totals.csv"))
names <- unique(totals$variable)
margins <- lapply(names, function(name) {
  setNames(totals[totals$variable == name, c("level", "total")], c(name, "Freq"))
})
design <- svrepdesign(data = data, weights = ~design, repweights = counts, type = "bootstrap",
                      combined.weights = FALSE, mse = TRUE, degf = nrow(data) - 1)
population <- c(sum(margins[[1]]$Freq), unlist(lapply(margins, function(x) x$Freq[-1])))
methods <- list(
  rake = function() rake(design, lapply(names, reformulate), margins, compress = FALSE,
                         control = list(maxit = 100, epsilon = 1e-7)),
  calibrate = function() calibrate(design, reformulate(names), unname(population),
                                   calfun = "raking", compress = FALSE)
)
for (name in names(methods)) {
  seconds <- system.time(fit <- methods[[name]]())[["elapsed"]]
  each <- weights(fit, "analysis")
  misses <- mapply(function(x, margin) max(abs(rowsum(each, data[[x]]) / margin$Freq - 1)),
                   names, margins)
  cat("RESULT", name, seconds, max(misses), "\n")
}
