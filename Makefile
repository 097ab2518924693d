# Installs the tools, their manual, shell completions, and the names mkfs.v6 and fsck.v6.
#
#   make && sudo make install [PREFIX=/usr/local] [DESTDIR=]
#   make dist    packs the same, with static Linux binaries, into a tarball in target/

PREFIX ?= /usr/local
# Where the built tools are.
BUILT ?= $(or $(CARGO_TARGET_DIR),target)/release

TOOLS = mkv6fs v6cp v6diff v6edit v6fsck v6ls v6mount v6stat
ROOT = $(DESTDIR)$(PREFIX)

VERSION = $(shell sed -n 's/^version = "\(.*\)"/\1/p' Cargo.toml)
DIST = v6fs-$(VERSION)-linux-$(shell uname -m)

.PHONY: all install dist

all:
	cargo build --release --locked

$(BUILT)/v6ls:
	cargo build --release --locked

install: $(BUILT)/v6ls
	mkdir -p "$(ROOT)/bin" "$(ROOT)/sbin" "$(ROOT)/share/bash-completion/completions" \
		"$(ROOT)/share/zsh/site-functions" "$(ROOT)/share/fish/vendor_completions.d"
	set -e; for tool in $(TOOLS); do \
		install -m 755 "$(BUILT)/$$tool" "$(ROOT)/bin/"; \
		"$(BUILT)/$$tool" --completions bash > "$(ROOT)/share/bash-completion/completions/$$tool"; \
		"$(BUILT)/$$tool" --completions zsh > "$(ROOT)/share/zsh/site-functions/_$$tool"; \
		"$(BUILT)/$$tool" --completions fish > "$(ROOT)/share/fish/vendor_completions.d/$$tool.fish"; \
	done
	set -e; for page in man/*.[1-8]; do \
		mkdir -p "$(ROOT)/share/man/man$${page##*.}"; \
		install -m 644 "$$page" "$(ROOT)/share/man/man$${page##*.}/"; \
	done
	ln -sf ../bin/mkv6fs "$(ROOT)/sbin/mkfs.v6"
	ln -sf ../bin/v6fsck "$(ROOT)/sbin/fsck.v6"
	ln -sf mkv6fs.8 "$(ROOT)/share/man/man8/mkfs.v6.8"
	ln -sf v6fsck.8 "$(ROOT)/share/man/man8/fsck.v6.8"

dist: all
	@! ldd "$(BUILT)/v6ls" > /dev/null 2>&1 || { echo "dist needs Linux and a static glibc (libc.a)" >&2; false; }
	rm -rf "$(BUILT)/$(DIST)"
	$(MAKE) install PREFIX= DESTDIR="$(BUILT)/$(DIST)"
	cp -r LICENSE README.md docs "$(BUILT)/$(DIST)/"
	tar -czf "$(BUILT)/../$(DIST).tar.gz" --owner=0 --group=0 -C "$(BUILT)" "$(DIST)"
	@echo "made $(abspath $(BUILT)/../$(DIST).tar.gz)"
