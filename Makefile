GO := scripts/go

.PHONY: build package demo test linter lint fuzz figures bench-apps

build:
	CGO_ENABLED=0 $(GO) build -trimpath -o bin/catalyst ./catalyst

package:
	rm -rf dist
	scripts/package dist

demo:
	scripts/demo

test:
	scripts/test $(TESTFLAGS)

# Writes the manual's tables of replays, its chart and its picture. It needs root, and CATALYST_DATA.
figures:
	@test -n "$$CATALYST_DATA" || { echo "Set CATALYST_DATA to the folder of public data that docs/benchmarks.md describes." >&2; exit 1; }
	scripts/need squid chromium squidguard nftables iptables iproute2 curl
	UPDATE_DOCS=1 $(GO) test ./e2e/figures ./catalyst ./squidconf -count 1 -timeout 1h -run 'Manual|Figures'
	dir=$$(mktemp -d) && SCREENSHOTS=$$dir $(GO) test ./e2e -count 1 -run TaskPages && mv $$dir/status.png docs/ && rmdir $$dir

# Not part of CI. READING=1.5s replaces the real pauses between clicks. APPS picks some of APPLICATION/SCHEME/READER/SETUP, as in APPS=wordpress/https.
bench-apps:
	@echo "This changes the machine, and needs root. It installs WordPress, MediaWiki, DokuWiki, Redmine, HyperKitty, nginx,"
	@echo "PHP, MariaDB, squidGuard and ClamAV, and puts a file in /etc/wordpress while it runs, which takes two hours. Press Ctrl-C within 10 s to stop."
	@sleep 10
	scripts/need squid chromium wget nginx-light mariadb-server python3-doc mediawiki dokuwiki wordpress wordpress-theme-twentytwentythree \
		php-fpm php-cli php-apcu php-curl php-gd php-intl php-mbstring php-mysql php-sqlite3 php-xml \
		redmine redmine-sqlite dbconfig-sqlite3 puma python3-django-hyperkitty gunicorn \
		squidguard c-icap libc-icap-mod-virus-scan libc-icap-mod-urlcheck clamav-daemon
	BENCH_APPS=1 $(GO) test ./e2e/apps -run '^$$' -bench 'Apps/$(APPS)' -benchtime 1x -timeout 4h $(TESTFLAGS)

linter:
	$(GO) build -C tools -o ../bin/golangci-lint github.com/golangci/golangci-lint/v2/cmd/golangci-lint

lint: linter
	$(GO) build ./...
	$(GO) vet ./...
	GOOS=freebsd $(GO) build -o /dev/null ./catalyst
	PATH="$$($(GO) env GOROOT)/bin:$$PATH" bin/golangci-lint run

fuzz:
	scripts/fuzz $(or $(FUZZTIME),3m)
