"""The likelihood with the effects of one grouping's levels integrated out, by quadrature."""
