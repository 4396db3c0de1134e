"""Files and pictures, from a plain `ClusterMap`."""
