"""The protocol's `analyses` section: what will be made of the data, fixed before anyone has seen them."""

from trialwatch.protocol.analyses import comparative, dose, economics, pharmacokinetics
from trialwatch.protocol.analyses.distribution import Distribution

KINDS = comparative.KINDS | dose.KINDS | economics.KINDS | pharmacokinetics.KINDS | {"distribution": Distribution}
