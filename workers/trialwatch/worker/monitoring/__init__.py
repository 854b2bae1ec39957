"""How an operator, who must stay blind, learns whether the service works."""
