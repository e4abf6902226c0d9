"""Records of trips, as flows, mobility and network measures."""
