"""Statistical tests of margins against realised losses."""
