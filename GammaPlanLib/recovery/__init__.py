"""From the vendor's export, which holds no sectors, to a plan of ours."""
