GO := scripts/go

.PHONY: build package demo test linter lint fuzz bench-apps

build:
	CGO_ENABLED=0 $(GO) build -trimpath -o bin/catalyst ./catalyst

package:
	rm -rf dist
	scripts/package dist

demo:
	scripts/demo

test:
	scripts/test $(TESTFLAGS)

# Not part of CI. APPS picks some of APPLICATION/SCHEME/READER/SETUP, as in APPS=wordpress/https.
bench-apps:
	@echo "This changes the machine, and needs root. It installs WordPress, MediaWiki, DokuWiki, Redmine, HyperKitty, nginx,"
	@echo "PHP, MariaDB, squidGuard and ClamAV, and puts a file in /etc/wordpress while it runs, which takes over an hour. Press Ctrl-C within 10 s to stop."
	@sleep 10
	scripts/need squid chromium wget nginx-light mariadb-server python3-doc mediawiki dokuwiki wordpress wordpress-theme-twentytwentythree \
		php-fpm php-cli php-apcu php-curl php-gd php-intl php-mbstring php-mysql php-sqlite3 php-xml \
		redmine redmine-sqlite dbconfig-sqlite3 puma python3-django-hyperkitty gunicorn \
		squidguard c-icap libc-icap-mod-virus-scan libc-icap-mod-urlcheck clamav-daemon
	BENCH_APPS=1 $(GO) test ./e2e/apps -run '^$$' -bench 'Apps/$(APPS)' -benchtime 1x -timeout 3h $(TESTFLAGS)

linter:
	$(GO) build -C tools -o ../bin/golangci-lint github.com/golangci/golangci-lint/v2/cmd/golangci-lint

lint: linter
	$(GO) build ./...
	$(GO) vet ./...
	GOOS=freebsd $(GO) build -o /dev/null ./catalyst
	PATH="$$($(GO) env GOROOT)/bin:$$PATH" bin/golangci-lint run

fuzz:
	scripts/fuzz $(or $(FUZZTIME),3m)
