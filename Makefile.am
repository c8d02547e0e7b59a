WARNINGS = -Wall -Wextra -Wno-unused-parameter -Wshadow -Wformat=2 -Wundef -Wvla -Wpointer-arith \
	-Wstrict-prototypes -Wmissing-prototypes -Wold-style-definition -Wwrite-strings \
	-Wimplicit-fallthrough -Wswitch-enum $(WERROR)

# Assertions guard data, so no build may turn them off.
AM_CPPFLAGS = -D_GNU_SOURCE -D_FILE_OFFSET_BITS=64 -UNDEBUG -I$(srcdir)/src -I$(srcdir)/tests \
	$(FUSE_CFLAGS) $(ISAL_CFLAGS) $(CRYPTO_CFLAGS) $(INIH_CFLAGS) $(SQLITE_CFLAGS) $(JANSSON_CFLAGS) \
	$(SYSTEMD_CFLAGS) $(ZSTD_CFLAGS)
AM_CFLAGS = -std=c11 -pthread $(WARNINGS)
PRODUCT_LIBS = libgalloper.a $(FUSE_LIBS) $(ISAL_LIBS) $(CRYPTO_LIBS) $(INIH_LIBS) $(SQLITE_LIBS) \
	$(JANSSON_LIBS) $(SYSTEMD_LIBS) $(ZSTD_LIBS) -lm

noinst_LIBRARIES = libgalloper.a
libgalloper_a_SOURCES =
EXTRA_PROGRAMS =

include src/base/Makemodule.am
include src/crypt/Makemodule.am
include src/code/Makemodule.am
include src/backend/Makemodule.am
include src/index/Makemodule.am
include src/meta/Makemodule.am
include src/store/Makemodule.am
include src/store/records/Makemodule.am
include src/store/space/Makemodule.am
include src/store/write/Makemodule.am
include src/store/read/Makemodule.am
include src/fs/Makemodule.am
include src/snapshot/Makemodule.am
include src/pool/Makemodule.am
include src/upkeep/Makemodule.am
include src/check/Makemodule.am
include src/fuse/Makemodule.am
include src/config/Makemodule.am
include src/jobs/Makemodule.am
include src/daemon/Makemodule.am
include src/cli/Makemodule.am
include conf/Makemodule.am
include docs/Makemodule.am
include tests/Makemodule.am
include tools/Makemodule.am

uninstall-local: uninstall-links uninstall-conf
.PHONY: uninstall-links uninstall-conf

EXTRA_DIST = README README.md conf docs .clang-format .clang-tidy .flake8 mypy.ini \
	debian/changelog debian/control debian/copyright debian/dirs debian/rules \
	debian/source/format

# EXTRA_DIST would take these two with all that has been built in them.
dist-hook:
	tar -C $(srcdir) -cf - --mode=u+w --exclude=.deps --exclude=.dirstamp --exclude=__pycache__ \
		--exclude='*.[oa]' --exclude='*~' --exclude='tests/unit/*.log' --exclude='*.trs' \
		tests tools | tar -C $(distdir) -xf - --no-same-owner
	cd $(distdir) && rm -f $(check_PROGRAMS) $(EXTRA_PROGRAMS)
