"""What several recipes share: data steps, penalties, priors and estimates of the noise."""
