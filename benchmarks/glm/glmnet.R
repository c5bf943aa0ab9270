# The worker that glmnet.py starts. runners.py describes its requests and replies.
# Arguments: the folder with the data, the family, whether to fit an intercept, samples, features.

suppressMessages(library(glmnet))
glmnet.control(fdev = 0, devmax = 1) # Never end a path early.

arguments <- commandArgs(trailingOnly = TRUE)
family <- arguments[2]
intercept <- as.logical(arguments[3])
shape <- as.integer(arguments[4:5])

place <- function(name) file.path(arguments[1], name)
read <- function(name) {
  if (file.exists(place(name))) readBin(place(name), "double", file.size(place(name)) / 8)
}

sparse <- file.exists(place("p"))
x <- if (sparse) {
  Matrix::sparseMatrix(i = read("i"), p = read("p"), x = read("x"), dims = shape, index1 = FALSE)
} else {
  matrix(read("x"), shape[1], shape[2])
}
y <- read("y")
as_lifetimes <- function(y) matrix(y, ncol = 2, byrow = TRUE, dimnames = list(NULL, c("time", "status")))
if (family == "cox") y <- as_lifetimes(y)
folds <- read("folds")

fit <- function(x, y, folds, lambda, thresh) {
  # glmnet 5 warns that `thresh` and `maxit` have moved into `control`, which glmnet 4 lacks.
  with_options <- function(method, ...) {
    suppressWarnings(method(
      x, y, ...,
      family = family, lambda = lambda, intercept = intercept, standardize = FALSE,
      thresh = thresh, maxit = 1e8
    ))
  }
  if (is.null(folds)) with_options(glmnet) else with_options(cv.glmnet, foldid = folds)
}

flattened <- function(result) {
  if (!is.null(folds)) {
    return(result$cvm / 2) # From the deviance to the loss.
  }
  if (family != "multinomial") {
    return(c(as.matrix(result$beta), if (family == "cox") 0 * result$lambda else result$a0))
  }
  by_class <- do.call(rbind, lapply(result$beta, function(beta) c(as.matrix(beta))))
  c(by_class, result$a0)
}

# A tiny problem first, so that no timed run loads code.
tiny <- matrix(sin((1:600)^2), 60)
if (sparse) tiny <- Matrix::Matrix(tiny, sparse = TRUE)
labels <- if (family == "cox") as_lifetimes(rbind(1:60, 1)) else rep(0:1, 30)
invisible(fit(tiny, labels, if (!is.null(folds)) rep(1:3, 20), c(0.1, 0.05), 1e-4))

reply <- function(value) {
  cat(value, "\n")
  flush(stdout())
}
requests <- file("stdin", "r")
reply("ready")
while (length(line <- readLines(requests, 1))) {
  request <- scan(text = line, quiet = TRUE)
  times <- c()
  repeat {
    start <- Sys.time()
    result <- fit(x, y, folds, lambda = request[-(1:3)], thresh = request[2])
    times <- c(times, as.numeric(Sys.time() - start, units = "secs"))
    if (sum(times) >= request[1]) break
  }
  writeBin(as.double(flattened(result)), place("answer"))
  reply(median(times))
}
