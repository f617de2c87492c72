# Arguments: the compiled model, a tolerance, and a file of R0 and tests a day per person.
# Prints the seconds taken, then each run's attack rate.
suppressMessages(library(deSolve))
arguments <- commandArgs(trailingOnly = TRUE)
dyn.load(arguments[1])
tolerance <- as.numeric(arguments[2])
runs <- as.matrix(read.table(arguments[3]))
attack_rate <- function(run) {
  last <- dede(c(1 - 1e-4, 1e-4, 0, 0, 0, 0, 0), c(0, 364), "slope", c(run[1] / 7, run[2], 8),
               dllname = "dede", initfunc = "initialise", rtol = tolerance, atol = tolerance * 1e-4)[2, ]
  1 - 1e-4 - last[2] - last[7]
}
invisible(attack_rate(runs[1, ]))
seconds <- system.time(rates <- apply(runs, 1, attack_rate))[["elapsed"]]
cat(sprintf("%.17g", c(seconds, rates)))
