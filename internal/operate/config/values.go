package config

import (
	"crypto/x509"
	"errors"
	"fmt"
	"log/slog"
	"math"
	"net"
	"net/netip"
	"net/url"
	"slices"
	"strconv"
	"strings"

	"github.com/dustin/go-humanize"

	"github.com/catalyst/catalyst/internal/base/cookies"
	"github.com/catalyst/catalyst/internal/base/textfile"
	"github.com/catalyst/catalyst/internal/base/weburl"
	"github.com/catalyst/catalyst/internal/choose/predict"
	"github.com/catalyst/catalyst/internal/option/images"
	"github.com/catalyst/catalyst/parser"
)

// setter parses and stores one value. Its error says what would be valid.
type setter func(text string) error

func into[T any](field *T, parse func(string) (T, error)) setter {
	return func(text string) (err error) {
		*field, err = parse(text)
		return err
	}
}

func onto[T any](list *[]T, parse func(string) (T, error)) setter {
	return func(text string) error {
		value, err := parse(text)
		*list = append(*list, value)
		return err
	}
}

// Address is a host and a port.
type Address struct {
	Host string
	Port int
}

func (a Address) String() string { return net.JoinHostPort(a.Host, strconv.Itoa(a.Port)) }

// ParseAddress reads HOST:PORT. An empty host means all interfaces.
func ParseAddress(text string) (Address, error) {
	host, port, err := net.SplitHostPort(text)
	n, badPort := strconv.ParseUint(port, 10, 16)
	switch host {
	case "":
		host = "0.0.0.0"
	case "localhost": // Squid and Go could choose differently between its two addresses.
		host = "127.0.0.1"
	}
	if _, ok := weburl.Key("http://" + net.JoinHostPort(host, "80")); err != nil || badPort != nil || !ok || strings.ContainsAny(host, "/?#") {
		return Address{}, errors.New("use HOST:PORT, such as 127.0.0.1:3150 or [::1]:3150")
	}
	return Address{host, int(n)}, nil
}

func parsePrefix(text string) (netip.Prefix, error) {
	if addr, err := netip.ParseAddr(text); err == nil {
		return addr.Unmap().Prefix(addr.Unmap().BitLen())
	}
	prefix, err := netip.ParsePrefix(text)
	if err != nil {
		return prefix, errors.New("use an address or a range, such as 10.0.0.0/8")
	}
	return prefix.Masked(), nil
}

func whole(least, most int) func(string) (int, error) {
	return func(text string) (int, error) {
		if n, err := strconv.Atoi(text); err == nil && n >= least && n <= most {
			return n, nil
		}
		return 0, fmt.Errorf("use a whole number from %d to %d", least, most)
	}
}

func oneOf(choices ...string) func(string) (string, error) {
	return func(text string) (string, error) {
		if !slices.Contains(choices, text) {
			return "", errors.New("use " + strings.Join(choices, " or "))
		}
		return text, nil
	}
}

func parsePolicy(text string) (string, error) {
	_, err := predict.ParsePolicy(text)
	return text, err
}

func parseProbability(text string) (float64, error) {
	if p, err := strconv.ParseFloat(text, 64); err == nil && p >= 0 && p <= 1 {
		return p, nil
	}
	return 0, errors.New("use a number from 0 to 1")
}

func parseGroup(text string) (predict.Group, error) {
	name, subnet, _ := strings.Cut(text, "=")
	prefix, err := parsePrefix(strings.TrimSpace(subnet))
	name = strings.TrimSpace(name)
	if err != nil || name == "" {
		return predict.Group{}, errors.New("use NAME=CIDR, such as physics=10.1.0.0/16")
	}
	return predict.Group{Name: name, Subnet: prefix}, nil
}

func parseSlowNet(text string) (images.Net, error) {
	subnet, speed, _ := strings.Cut(text, "=")
	prefix, err := parsePrefix(strings.TrimSpace(subnet))
	if rate, _ := ParseRate(strings.TrimSpace(speed)); err == nil && rate > 0 {
		return images.Net{Subnet: prefix, Rate: rate}, nil
	}
	return images.Net{}, errors.New("use CIDR=RATE, such as 10.8.0.0/16=256kbit")
}

func parseSwitch(text string) (bool, error) {
	on, err := strconv.ParseBool(text)
	if err != nil {
		return false, errors.New("use true or false")
	}
	return on, nil
}

func parseHostRate(text string) (float64, error) {
	if n, err := strconv.ParseFloat(strings.TrimSuffix(text, "/s"), 64); err == nil && (n == 0 || n >= 0.001 && n <= 1e9) {
		return n, nil
	}
	return 0, errors.New("use a number of requests a second, such as 10 or 0.5, or 0 for no limit")
}

// ParseSize reads an amount of bytes, such as 500MB or 2GiB. A comma is
// refused: 1,5GB means different things to different people.
func ParseSize(text string) (int64, error) {
	n, err := humanize.ParseBytes(text)
	if err != nil || n > math.MaxInt64 || strings.Contains(text, ",") {
		return 0, errors.New("use a size such as 500MB or 1.5GB")
	}
	return int64(n), nil
}

func sizeWithin(least, most int64) func(string) (int64, error) {
	return func(text string) (int64, error) {
		n, err := ParseSize(text)
		if err == nil && (n < least || n > most) {
			err = fmt.Errorf("use a size from %s to %s, with its unit", humanize.Bytes(uint64(least)), humanize.IBytes(uint64(most)))
		}
		return n, err
	}
}

// ParseRate reads a rate such as 5MB or 40Mbit, and returns bytes a second.
func ParseRate(text string) (int64, error) {
	amount, divisor := strings.TrimSuffix(text, "/s"), int64(1)
	for _, bits := range [...]string{"bit", "bits", "bps"} {
		if number, ok := strings.CutSuffix(amount, bits); ok {
			amount, divisor = number, 8
		}
	}
	if divisor == 1 && strings.HasSuffix(amount, "b") && amount != strings.ToLower(amount) {
		return 0, errors.New("that could be bits or bytes: write 5Mbit or 5MB")
	}
	n, err := ParseSize(amount)
	n /= divisor
	if err != nil || n != 0 && n < 1000 {
		return 0, errors.New("use a rate of at least 1kB, such as 5MB or 40Mbit, or 0 for no limit")
	}
	return n, nil
}

func parseLevel(text string) (level slog.Level, err error) {
	if level.UnmarshalText([]byte(text)) != nil {
		err = errors.New("use debug, info, warn or error")
	}
	return level, err
}

func parsePath(text string) (string, error) {
	if text == "" {
		return "", errors.New("give a path")
	}
	return text, nil
}

func parseSelector(text string) (string, error) {
	_, err := parser.New([]string{text}, nil)
	return text, err
}

func parseCookieName(text string) (string, error) { return text, cookies.CheckName(text) }

// parseDirective leaves it to squidconf to say whether Squid has such a directive.
func parseDirective(text string) (string, error) {
	if text == "" || strings.Trim(text, "abcdefghijklmnopqrstuvwxyz_2") != "" {
		return "", errors.New("name a directive of squid.conf, such as hosts_file")
	}
	return text, nil
}

func parseProxy(text string) (*url.URL, error) {
	if !strings.Contains(text, "://") {
		text = "http://" + text
	}
	u, err := url.Parse(text)
	if err != nil || u.Scheme != "http" || u.Hostname() == "" || u.Port() == "" {
		return nil, errors.New("use http://[USER:PASSWORD@]HOST:PORT")
	}
	return u, nil
}

func readRoots(path string) (*x509.CertPool, error) {
	text, err := textfile.Read(path)
	if err != nil {
		return nil, err
	}
	pool, err := x509.SystemCertPool()
	if err != nil {
		pool = x509.NewCertPool()
	}
	if !pool.AppendCertsFromPEM([]byte(text)) {
		return nil, errors.New("it holds no certificate in PEM form")
	}
	return pool, nil
}

func parseMultiple(text string) (float64, error) {
	if x, err := strconv.ParseFloat(strings.TrimRight(text, "xX×"), 64); err == nil && (x == 0 || x >= 1 && x <= 1000) {
		return x, nil
	}
	return 0, errors.New("use a multiple from 1x to 1000x, such as 2x or 1.5x, or 0 for no budget")
}
