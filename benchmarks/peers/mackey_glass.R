# Arguments: a tolerance, and a file of productions and delays. Prints the seconds, then each y(500).
suppressMessages(library(deSolve))
arguments <- commandArgs(trailingOnly = TRUE)
dyn.load("mackey_glass.so")
tolerance <- as.numeric(arguments[1])
runs <- as.matrix(read.table(arguments[2]))
last <- function(run) {
  dede(0.5, c(0, 500), "slope", run, dllname = "mackey_glass", initfunc = "initialise",
       rtol = tolerance, atol = tolerance, hmax = run[2], maxsteps = 1e6)[2, 2]
}
invisible(last(runs[1, ]))
seconds <- system.time(values <- apply(runs, 1, last))[["elapsed"]]
cat(sprintf("%.17g", c(seconds, values)))
