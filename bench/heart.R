# Fits the heart-transplant chain for each line of input, and answers with -2 loglik.
suppressMessages(library(msm))
start <- rbind(c(0, .25, 0, .25), c(.166, 0, .166, .166), c(0, .25, 0, .25), c(0, 0, 0, 0))
input <- file("stdin", "r")
while (length(readLines(input, 1))) {
  fit <- msm(state ~ years, subject = PTNUM, data = cav, qmatrix = start)
  cat(sprintf("%.6f\n", fit$minus2loglik))
  flush(stdout())
}
