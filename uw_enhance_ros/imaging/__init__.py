"""Operations on one frame: histograms, filters, colour spaces and sampling. Nothing here knows of earlier frames."""
