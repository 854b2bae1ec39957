"""Operating characteristics: the protocol that will run, played many times over on simulated participants."""
