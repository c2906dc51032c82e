"""What a worker process finds as `pypolychord`, once `stand_in` has put this folder on its path."""

from unbiasedns.standins.aliases import alias

alias("pypolychord")
