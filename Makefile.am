WARNINGS = -Wall -Wextra -Wno-unused-parameter -Wshadow -Wformat=2 -Wundef -Wvla -Wpointer-arith \
	-Wstrict-prototypes -Wmissing-prototypes -Wold-style-definition -Wwrite-strings \
	-Wimplicit-fallthrough -Wswitch-enum $(WERROR)

# Assertions guard data, so no build may turn them off.
AM_CPPFLAGS = -D_GNU_SOURCE -D_FILE_OFFSET_BITS=64 -UNDEBUG -I$(srcdir)/src -I$(srcdir)/tests \
	$(FUSE_CFLAGS) $(ISAL_CFLAGS) $(CRYPTO_CFLAGS) $(INIH_CFLAGS) $(LMDB_CFLAGS) $(JANSSON_CFLAGS) \
	$(SYSTEMD_CFLAGS)
AM_CFLAGS = -std=c11 -pthread $(WARNINGS)
PRODUCT_LIBS = libgalloper.a $(FUSE_LIBS) $(ISAL_LIBS) $(CRYPTO_LIBS) $(INIH_LIBS) $(LMDB_LIBS) \
	$(JANSSON_LIBS) $(SYSTEMD_LIBS) -lm

bin_PROGRAMS = galloper
galloper_SOURCES = src/cli/main.c
galloper_LDADD = $(PRODUCT_LIBS)

noinst_LIBRARIES = libgalloper.a
libgalloper_a_SOURCES = \
	src/base/alloc.c src/base/alloc.h src/base/blob.c src/base/blob.h src/base/bytes.c \
	src/base/bytes.h src/base/clock.c src/base/clock.h src/base/digest.c src/base/digest.h \
	src/base/log.c src/base/log.h src/base/map.c src/base/map.h src/base/process.c \
	src/base/process.h src/base/rights.c src/base/rights.h src/base/text.c src/base/text.h \
	src/base/thread.c src/base/thread.h \
	src/code/beehive.c src/code/clay.c src/code/clay.h src/code/code.c src/code/code.h \
	src/code/costs.c src/code/costs.h src/code/family.h src/code/galloper.c src/code/matrix.c \
	src/code/matrix.h src/code/msr.c src/code/msr.h src/code/plan.c src/code/plan.h \
	src/code/shares.c src/code/shares.h src/code/solve.c src/code/solve.h src/code/spec.c \
	src/code/spec.h src/code/steps.c src/code/steps.h src/code/super.c src/code/tolerance.c \
	src/code/tolerance.h src/code/z.c \
	src/backend/backend.c src/backend/backend.h src/backend/disk.c src/backend/disk.h \
	src/backend/file.c src/backend/file.h src/backend/label.c src/backend/label.h \
	src/backend/note.c src/backend/note.h src/backend/patience.c src/backend/patience.h \
	src/backend/probe.c src/backend/probe.h src/backend/remote.c src/backend/remote.h \
	src/backend/request.c src/backend/request.h src/backend/reserve.c src/backend/reserve.h \
	src/backend/sharing.c src/backend/sharing.h \
	src/meta/batch.c src/meta/batch.h src/meta/checkpoint.c src/meta/checkpoint.h \
	src/meta/epoch.c src/meta/epoch.h src/meta/fence.c src/meta/fence.h src/meta/frame.c \
	src/meta/frame.h src/meta/history.c src/meta/history.h src/meta/index.c src/meta/index.h \
	src/meta/journal.c src/meta/journal.h src/meta/key.c src/meta/key.h src/meta/meta.c \
	src/meta/meta.h src/meta/mirror.c src/meta/mirror.h src/meta/owner.c src/meta/owner.h \
	src/meta/presence.c src/meta/presence.h src/meta/record.c src/meta/record.h \
	src/meta/recover.c src/meta/recover.h src/meta/resume.c src/meta/resume.h \
	src/meta/roster.c src/meta/roster.h src/meta/session.c src/meta/session.h \
	src/meta/settings.c src/meta/settings.h src/meta/stream.c src/meta/stream.h \
	src/meta/survey.c src/meta/survey.h \
	src/store/commit.c src/store/commit.h src/store/decode.c src/store/decode.h \
	src/store/helped.c src/store/helped.h src/store/helper.h src/store/helper_answer.c \
	src/store/helper_call.c src/store/hold.c src/store/hold.h src/store/layout.c \
	src/store/layout.h src/store/piece.c src/store/piece.h src/store/placement.c \
	src/store/placement.h src/store/readahead.c src/store/readahead.h src/store/reclaim.c \
	src/store/reclaim.h src/store/references.c src/store/references.h src/store/room.c \
	src/store/room.h src/store/seal.c src/store/seal.h src/store/segment.c src/store/segment.h \
	src/store/shard.c src/store/shard.h src/store/shares.c src/store/shares.h \
	src/store/space.c src/store/space.h src/store/spread.c src/store/spread.h \
	src/store/store.c src/store/store.h src/store/tiers.c src/store/tiers.h \
	src/store/unsealed.c src/store/unsealed.h \
	src/fs/acl.c src/fs/acl.h src/fs/attributes.c src/fs/entry.c src/fs/entry.h \
	src/fs/extent.c src/fs/extent.h src/fs/fs.h src/fs/inode.c src/fs/inode.h src/fs/locate.c \
	src/fs/locate.h src/fs/names.c src/fs/paths.c src/fs/paths.h src/fs/read.c src/fs/read.h \
	src/fs/rename.c src/fs/state.c src/fs/state.h src/fs/succession.c src/fs/succession.h \
	src/fs/write.c src/fs/xattr.c \
	src/upkeep/balance.c src/upkeep/balance.h src/upkeep/check.c src/upkeep/check.h \
	src/upkeep/check_extents.c src/upkeep/check_names.c src/upkeep/check_records.c \
	src/upkeep/check_tree.c src/upkeep/check_tree.h src/upkeep/compact.c src/upkeep/compact.h \
	src/upkeep/create.c src/upkeep/create.h src/upkeep/evacuate.c src/upkeep/evacuate.h \
	src/upkeep/health.c src/upkeep/health.h src/upkeep/inventory.c src/upkeep/inventory.h \
	src/upkeep/keeper.c src/upkeep/keeper.h src/upkeep/limits.c src/upkeep/limits.h \
	src/upkeep/losses.c src/upkeep/losses.h src/upkeep/membership.c src/upkeep/membership.h \
	src/upkeep/monitor.c src/upkeep/monitor.h src/upkeep/narrow.c src/upkeep/narrow.h \
	src/upkeep/pool.c src/upkeep/pool.h src/upkeep/rebuild.c src/upkeep/rebuild.h \
	src/upkeep/reconfigure.c src/upkeep/reconfigure.h src/upkeep/repair.c src/upkeep/repair.h \
	src/upkeep/report.c src/upkeep/report.h src/upkeep/reshape.c src/upkeep/reshape.h \
	src/upkeep/scrub.c src/upkeep/scrub.h src/upkeep/shortage.c src/upkeep/shortage.h \
	src/upkeep/widen.c src/upkeep/widen.h \
	src/fuse/attributes.c src/fuse/durability.c src/fuse/ending.c src/fuse/ending.h \
	src/fuse/files.c src/fuse/handlers.h src/fuse/loop.c src/fuse/loop.h src/fuse/mount.c \
	src/fuse/mount.h src/fuse/names.c src/fuse/options.c src/fuse/query.c src/fuse/query.h \
	src/fuse/remount.c src/fuse/remount.h \
	src/cli/capacity.c src/cli/capacity.h src/cli/cmd_at_shutdown.c src/cli/cmd_cat_split.c \
	src/cli/cmd_convert.c src/cli/cmd_create.c src/cli/cmd_explain.c src/cli/cmd_extract.c \
	src/cli/cmd_fsck.c src/cli/cmd_generate_order.c src/cli/cmd_helper.c src/cli/cmd_import.c \
	src/cli/cmd_locate.c src/cli/cmd_members.c src/cli/cmd_mount.c src/cli/cmd_repair.c \
	src/cli/cmd_set.c src/cli/cmd_splits.c src/cli/cmd_status.c src/cli/cmd_unmount.c \
	src/cli/command.c src/cli/command.h src/cli/config.c src/cli/config.h \
	src/cli/config_edit.c src/cli/config_edit.h src/cli/config_keys.c src/cli/config_keys.h \
	src/cli/consent.c src/cli/consent.h src/cli/control.c src/cli/control.h \
	src/cli/directories.c src/cli/directories.h src/cli/events.c src/cli/events.h \
	src/cli/explain_print.c src/cli/explain_print.h src/cli/extract.c src/cli/extract.h \
	src/cli/findings.c src/cli/findings.h src/cli/guard.c src/cli/guard.h src/cli/host.c \
	src/cli/host.h src/cli/host_files.c src/cli/host_files.h src/cli/json.c src/cli/json.h \
	src/cli/lines.c src/cli/lines.h src/cli/located.c src/cli/located.h src/cli/mounted.c \
	src/cli/mounted.h src/cli/path.c src/cli/path.h src/cli/reach.c src/cli/reach.h \
	src/cli/remounting.c src/cli/remounting.h src/cli/service.c src/cli/service.h \
	src/cli/service_members.c src/cli/service_requests.c src/cli/service_settings.c \
	src/cli/service_status.c src/cli/service_tidy.c src/cli/speed.c src/cli/speed.h \
	src/cli/split.c src/cli/split.h src/cli/status.h src/cli/status_action.c \
	src/cli/status_print.c src/cli/status_prometheus.c src/cli/steward.c src/cli/steward.h \
	src/cli/systemd.c src/cli/systemd.h src/cli/terminal.c src/cli/terminal.h src/cli/values.c \
	src/cli/values.h src/cli/warnings.c src/cli/warnings.h src/cli/wire.c src/cli/wire.h

EXTRA_PROGRAMS = tools/benchmarks/code_speed
tools_benchmarks_code_speed_LDADD = $(PRODUCT_LIBS)

if HAVE_CMOCKA
UNIT_TESTS = \
	tests/unit/check tests/unit/code tests/unit/config tests/unit/crash tests/unit/digest \
	tests/unit/disks tests/unit/families tests/unit/hosts tests/unit/journal tests/unit/room \
	tests/unit/space tests/unit/store
check_PROGRAMS = $(UNIT_TESTS) tests/stress/simulated
TESTS = $(UNIT_TESTS)
check_LIBRARIES = tests/libsupport.a
tests_libsupport_a_SOURCES = \
	tests/support/codeword.c tests/support/codeword.h tests/support/harness.c \
	tests/support/harness.h tests/support/model.c tests/support/model.h tests/support/rescue.c \
	tests/support/rescue.h tests/support/rig.c tests/support/rig.h tests/support/sim.c \
	tests/support/sim.h tests/support/sim_disk.c tests/support/sim_remote.c \
	tests/support/sim_state.h
LDADD = tests/libsupport.a $(PRODUCT_LIBS) $(CMOCKA_LIBS)

# Needs clang; tools/test builds it apart.
EXTRA_PROGRAMS += tests/fuzz/fuzz
tests_fuzz_fuzz_LDFLAGS = -fsanitize=fuzzer
endif

# mkfs(8), mount(8), umount(8) and fsck(8) look for these names.
HELPER_LINKS = mkfs.galloper mount.galloper mount.fuse.galloper umount.fuse.galloper fsck.galloper
SERVICES = galloper@.service galloper-metrics@.service

# All below the prefix, so that installing needs no root. Each may be set on make's command line.
unitdir = $(prefix)/lib/systemd/system
generatordir = $(prefix)/lib/systemd/system-generators
completiondir = $(datadir)/bash-completion/completions
exampledir = $(docdir)/examples

dist_man_MANS = docs/man/galloper.8 docs/man/galloper.conf.5 docs/man/mount.galloper.8 \
	docs/man/mount.fuse.galloper.8 docs/man/umount.fuse.galloper.8 docs/man/mkfs.galloper.8 \
	docs/man/fsck.galloper.8
dist_unit_DATA = conf/galloper-metrics@.timer
dist_example_DATA = conf/disks.conf conf/servers.conf conf/fstab
dist_pkgdata_DATA = tools/galloper_dask.py

# Absolute, because /sbin is often a link itself, and a relative one would then miss.
install-exec-local:
	$(MKDIR_P) "$(DESTDIR)$(sbindir)"
	for name in $(HELPER_LINKS); do \
		rm -f "$(DESTDIR)$(sbindir)/$$name" && \
		$(LN_S) "$(bindir)/galloper" "$(DESTDIR)$(sbindir)/$$name" || exit; \
	done

# The units get their paths here, so that "make install prefix=..." gives the right ones.
FILL_IN = sed -e 's|[@]bindir[@]|$(bindir)|g' -e 's|[@]sysconfdir[@]|$(sysconfdir)|g'
install-data-local:
	$(MKDIR_P) "$(DESTDIR)$(unitdir)" "$(DESTDIR)$(generatordir)" "$(DESTDIR)$(completiondir)"
	$(FILL_IN) $(srcdir)/conf/galloper-generator.in >"$(DESTDIR)$(generatordir)/galloper-generator"
	chmod 755 "$(DESTDIR)$(generatordir)/galloper-generator"
	$(INSTALL_DATA) $(srcdir)/conf/galloper.bash "$(DESTDIR)$(completiondir)/galloper"
	for name in $(SERVICES); do \
		$(FILL_IN) "$(srcdir)/conf/$$name.in" >"$(DESTDIR)$(unitdir)/$$name" && \
		chmod 644 "$(DESTDIR)$(unitdir)/$$name" || exit; \
	done

uninstall-local:
	for name in $(HELPER_LINKS); do rm -f "$(DESTDIR)$(sbindir)/$$name"; done
	for name in $(SERVICES); do rm -f "$(DESTDIR)$(unitdir)/$$name"; done
	rm -f "$(DESTDIR)$(completiondir)/galloper" "$(DESTDIR)$(generatordir)/galloper-generator"

EXTRA_DIST = README README.md conf docs .clang-format .clang-tidy .flake8 mypy.ini \
	debian/changelog debian/control debian/copyright debian/dirs debian/docs debian/rules \
	debian/source/format

# EXTRA_DIST would take these two with all that has been built in them.
dist-hook:
	tar -C $(srcdir) -cf - --mode=u+w --exclude=.deps --exclude=.dirstamp --exclude=__pycache__ \
		--exclude='*.[oa]' --exclude='*~' --exclude='tests/unit/*.log' --exclude='*.trs' \
		tests tools | tar -C $(distdir) -xf - --no-same-owner
	cd $(distdir) && rm -f $(check_PROGRAMS) $(EXTRA_PROGRAMS)
