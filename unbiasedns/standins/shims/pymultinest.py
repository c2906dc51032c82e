"""What a worker process finds as `pymultinest`, once `stand_in` has put this folder on its path."""

from unbiasedns.standins.aliases import alias

alias("pymultinest")
