"""Still images: single photos with their metadata, and folders of them."""
