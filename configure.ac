AC_INIT([galloper], [0.2.0])
AC_CONFIG_SRCDIR([src/cli/main.c])
AC_CONFIG_AUX_DIR([build-aux])
AM_INIT_AUTOMAKE([1.14 foreign subdir-objects tar-ustar -Wall])
AM_SILENT_RULES([yes])

AC_PROG_CC
: "${ARFLAGS=cr}"
AC_SUBST([ARFLAGS])
AM_PROG_AR
AC_PROG_RANLIB
AC_PROG_LN_S

m4_ifndef([PKG_CHECK_MODULES], [m4_fatal([pkg-config is missing; install the package pkgconf])])
PKG_PROG_PKG_CONFIG
AS_IF([test -z "$PKG_CONFIG"], [AC_MSG_ERROR([pkg-config is missing; install the package pkgconf])])

dnl NEED(VARIABLE, pkg-config module, Debian package)
missing=
AC_DEFUN([NEED], [PKG_CHECK_MODULES([$1], [$2], [], [missing="$missing $3"])])
NEED([FUSE], [fuse3 >= 3.12], [libfuse3-dev])
NEED([ISAL], [libisal], [libisal-dev])
NEED([CRYPTO], [libcrypto >= 3], [libssl-dev])
NEED([ZSTD], [libzstd >= 1.4], [libzstd-dev])
NEED([INIH], [inih], [libinih-dev])
NEED([SQLITE], [sqlite3 >= 3.24], [libsqlite3-dev])
NEED([JANSSON], [jansson], [libjansson-dev])
NEED([SYSTEMD], [libsystemd >= 240], [libsystemd-dev])
AS_IF([test -n "$missing"], [AC_MSG_ERROR([libraries are missing; on Debian, install:$missing])])

PKG_CHECK_MODULES([CMOCKA], [cmocka], [have_cmocka=yes], [have_cmocka=no])
AM_CONDITIONAL([HAVE_CMOCKA], [test "$have_cmocka" = yes])

AC_ARG_ENABLE([werror], [AS_HELP_STRING([--enable-werror], [treat warnings as errors])])
AS_IF([test "$enable_werror" = yes], [WERROR=-Werror])
AC_SUBST([WERROR])

AC_CONFIG_FILES([Makefile])
AC_OUTPUT
