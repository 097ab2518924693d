# Installs the tools, their manual, shell completions, and the names mkfs.v6 and fsck.v6.
#
#   make && sudo make install [PREFIX=/usr/local] [DESTDIR=]

PREFIX ?= /usr/local
# Where the built tools are.
BUILT ?= $(or $(CARGO_TARGET_DIR),target)/release

TOOLS = mkv6fs v6cp v6diff v6edit v6fsck v6ls v6mount v6stat
ROOT = $(DESTDIR)$(PREFIX)

.PHONY: all install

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
