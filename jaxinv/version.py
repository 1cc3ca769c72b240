"""Which jaxinv is running. The build and every manifest read the release number from here."""

import time

__version__ = "1.1.0"

IMPORTED_AT = time.time()
