# Arguments: the compiled model, a tolerance, a file of R0 and tests a day per person, a file of the
# model's other numbers, and its number of states. Prints the seconds taken, then each last state.
suppressMessages(library(deSolve))
arguments <- commandArgs(trailingOnly = TRUE)
dyn.load(paste0(arguments[1], ".so"))
tolerance <- as.numeric(arguments[2])
runs <- as.matrix(read.table(arguments[3]))
others <- scan(arguments[4], quiet = TRUE)
start <- c(1 - 1e-4, 1e-4, rep(0, as.integer(arguments[5]) - 2))
last_state <- function(run) {
  dede(start, c(0, 364), "slope", c(run[1] / 7, run[2], others), dllname = arguments[1],
       initfunc = "initialise", rtol = tolerance, atol = tolerance * 1e-4, maxsteps = 1e6)[2, -1]
}
invisible(last_state(runs[1, ]))
seconds <- system.time(states <- apply(runs, 1, last_state))[["elapsed"]]
cat(sprintf("%.17g", c(seconds, states)))
