team_name: An example
team_abbr: example
model_name: A weekly SIR model
model_abbr: sir
