# The shearwaters' model in NIMBLE, with the states summed out and equal histories pooled.
# Rscript shearwaters.R HISTORIES.csv ITERATIONS BURN_IN DRAWS.csv; it prints its seconds of MCMC.
suppressMessages(library(nimble))
arguments <- commandArgs(trailingOnly = TRUE)
table <- as.matrix(read.csv(arguments[1], header = FALSE))
events <- table[, -1]

dpooled <- nimbleFunction(run = function(
    x = double(1), birds = double(0), first = double(0), initial = double(0),
    survival = double(1), transition = double(1), detection = double(1), assignment = double(1),
    log = integer(0, default = 0)) {
  returnType(double(0))
  one <- initial
  two <- 1 - initial
  dead <- 0
  for (t in first:length(x)) {
    if (t > first) {
      dead <- dead + one * (1 - survival[1]) + two * (1 - survival[2])
      from_one <- one * survival[1]
      from_two <- two * survival[2]
      one <- from_one * (1 - transition[1]) + from_two * transition[2]
      two <- from_one * transition[1] + from_two * (1 - transition[2])
      if (x[t] == 0) {
        one <- one * (1 - detection[1])
        two <- two * (1 - detection[2])
      } else {
        one <- one * detection[1]
        two <- two * detection[2]
        dead <- 0
      }
    }
    if (x[t] > 0) {
      one <- one * ((x[t] == 1) * assignment[1] + (x[t] == 3) * (1 - assignment[1]))
      two <- two * ((x[t] == 2) * assignment[2] + (x[t] == 3) * (1 - assignment[2]))
    }
  }
  total <- birds * log(one + two + dead)
  if (log) return(total) else return(exp(total))
})

code <- nimbleCode({
  initial ~ dunif(0, 1)
  for (s in 1:2) {
    survival[s] ~ dunif(0, 1)
    transition[s] ~ dunif(0, 1)
    detection[s] ~ dunif(0, 1)
    assignment[s] ~ dunif(0, 1)
  }
  for (i in 1:n) {
    y[i, 1:years] ~ dpooled(birds[i], first[i], initial, survival[1:2], transition[1:2],
                            detection[1:2], assignment[1:2])
  }
})

half <- c(0.5, 0.5)
model <- nimbleModel(
  code,
  list(n = nrow(events), years = ncol(events), birds = table[, 1],
       first = apply(events > 0, 1, which.max)),
  data = list(y = events),
  inits = list(initial = 0.5, survival = half, transition = half, detection = half,
               assignment = half),
  calculate = FALSE, check = FALSE
)
compiled <- compileNimble(model, buildMCMC(model))[[2]]
set.seed(1)
spent <- system.time(draws <- runMCMC(
  compiled, niter = as.integer(arguments[2]), nburnin = as.integer(arguments[3]),
  progressBar = FALSE
))
write.csv(draws, arguments[4], row.names = FALSE)
cat("\n", spent[["elapsed"]], "\n")
