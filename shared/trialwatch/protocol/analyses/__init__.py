"""The protocol's `analyses` section: what will be made of the data, fixed before anyone has seen them."""

from trialwatch.protocol.analyses import comparative, dose, economics, pharmacokinetics

KINDS = comparative.KINDS | dose.KINDS | economics.KINDS | pharmacokinetics.KINDS
