"""The sources of the methods that a fit may use."""

_REFERENCES = {
    "Andrieu et al., 2010": "Andrieu C, Doucet A, Holenstein R (2010). Particle Markov chain Monte Carlo methods. "
    "Journal of the Royal Statistical Society, Series B 72(3), 269–342.",
    "Betancourt, 2017": "Betancourt M (2017). A conceptual introduction to Hamiltonian Monte Carlo. arXiv:1701.02434.",
    "Bretó et al., 2009": "Bretó C, He D, Ionides EL, King AA (2009). Time series analysis via mechanistic models. "
    "Annals of Applied Statistics 3(1), 319–348.",
    "Del Moral et al., 2006": "Del Moral P, Doucet A, Jasra A (2006). Sequential Monte Carlo samplers. "
    "Journal of the Royal Statistical Society, Series B 68(3), 411–436.",
    "Diekmann et al., 2010": "Diekmann O, Heesterbeek JAP, Roberts MG (2010). The construction of next-generation "
    "matrices for compartmental epidemic models. Journal of the Royal Society Interface 7(47), 873–885.",
    "Fraser, 2007": "Fraser C (2007). Estimating individual and household reproduction numbers in an emerging "
    "epidemic. PLoS ONE 2(8), e758.",
    "Gillespie, 1977": "Gillespie DT (1977). Exact stochastic simulation of coupled chemical reactions. "
    "Journal of Physical Chemistry 81(25), 2340–2361.",
    "Haario et al., 2001": "Haario H, Saksman E, Tamminen J (2001). An adaptive Metropolis algorithm. "
    "Bernoulli 7(2), 223–242.",
    "Hoffman and Gelman, 2014": "Hoffman MD, Gelman A (2014). The No-U-Turn sampler: adaptively setting path lengths "
    "in Hamiltonian Monte Carlo. Journal of Machine Learning Research 15, 1593–1623.",
    "Tran et al., 2013": "Tran MN, Scharth M, Pitt MK, Kohn R (2013). Importance sampling squared for Bayesian "
    "inference in latent variable models. arXiv:1309.3339.",
    "Vehtari et al., 2021": "Vehtari A, Gelman A, Simpson D, Carpenter B, Bürkner PC (2021). Rank-normalization, "
    "folding, and localization: an improved R-hat for assessing convergence of MCMC. Bayesian Analysis 16(2), 667–718.",
}


def cited_in(text: str) -> list[str]:
    return [reference for citation, reference in _REFERENCES.items() if citation in text]
