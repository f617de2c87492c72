# As dede.R, for rota.c. The model's numbers begin with the first state and with β for an R0 of 1.
# Of deSolve's methods, ode45 is the fastest here: lsoda starts afresh after every event.
suppressMessages(library(deSolve))
arguments <- commandArgs(trailingOnly = TRUE)
dyn.load("rota.so")
tolerance <- as.numeric(arguments[2])
runs <- as.matrix(read.table(arguments[3]))
numbers <- scan(arguments[4], quiet = TRUE)
states <- as.integer(arguments[5])
last_state <- function(run) {
  given <- c(run[1] * numbers[states + 1], run[2], numbers[-(1:(states + 1))])
  ode(numbers[1:states], 0:180, "slope", given, method = "ode45", dllname = "rota",
      initfunc = "initialise", rtol = tolerance, atol = tolerance * 1e-4,
      events = list(func = "morning", time = 0:179))[181, -1]
}
invisible(last_state(runs[1, ]))
seconds <- system.time(last <- apply(runs, 1, last_state))[["elapsed"]]
cat(sprintf("%.17g", c(seconds, last)))
