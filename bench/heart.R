# Fits the heart-transplant chain that each line of input names, and answers with -2 loglik.
suppressMessages(library(msm))
start <- rbind(c(0, .25, 0, .25), c(.166, 0, .166, .166), c(0, .25, 0, .25), c(0, 0, 0, 0))
options <- list(
  by_period = list(deathexact = 4, pci = 5),
  # Without fnscale, which its manual advises, msm stops with an overflow.
  by_patient = list(
    deathexact = 4, covariates = list("1-2" = ~ dage + sex, "1-4" = ~age),
    control = list(fnscale = 4000)
  )
)
input <- file("stdin", "r")
while (length(name <- readLines(input, 1))) {
  common <- list(state ~ years, subject = quote(PTNUM), data = cav, qmatrix = start)
  fit <- do.call(msm, c(common, options[[name]]))
  cat(sprintf("%.6f\n", fit$minus2loglik))
  flush(stdout())
}
