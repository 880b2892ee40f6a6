"""Graph formats made of delimited rows, which only their structure tells apart."""
