# Usage: sample.sh CACHE SEED, in a folder that holds data.json and start_1.json to start_4.json.
exec "$1/model" sample num_chains=4 num_warmup=1000 num_samples=1000 algorithm=hmc metric=dense_e \
    data file=data.json init=start.json random seed="$2" output file=draws.csv refresh=0
