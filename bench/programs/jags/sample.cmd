/* The imputed infections mix slowly: each chain needs thinning for 1,000 draws to hold enough information. */
model in "model.jags"
data in "data.R"
compile, nchains(4)
parameters in "start_1.R", chain(1)
parameters in "start_2.R", chain(2)
parameters in "start_3.R", chain(3)
parameters in "start_4.R", chain(4)
initialize
adapt 1000
update 2000
monitor beta0, thin(50)
monitor period, thin(50)
monitor decay, thin(50)
update 50000
coda *
exit
