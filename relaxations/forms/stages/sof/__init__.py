"""Reading StochOptFormat, the files that SDDP.jl writes."""
