package admin

import (
	"crypto/rand"
	"errors"
	"fmt"
	"io/fs"
	"os"
	"path/filepath"
	"strings"

	"github.com/catalyst/catalyst/internal/base/textfile"
)

const (
	// TokenFile is the name of the token's file in the data folder.
	TokenFile    = "token"
	tokenVersion = "v1."
)

func readSecret(dataDir, name string) (string, error) {
	path := filepath.Join(dataDir, name)
	text, err := os.ReadFile(path)
	if err != nil {
		return "", err
	}
	token := strings.TrimSpace(string(text))
	if !strings.HasPrefix(token, tokenVersion) || len(token) < 16 {
		return "", fmt.Errorf("%s is damaged or from a newer catalyst: upgrade, or remove it so that serve makes another", path)
	}
	return token, nil
}

// EnsureSecret returns the secret in a file of the data folder. It creates a random one if the file is missing.
func EnsureSecret(dataDir, name string) (string, error) {
	token, err := readSecret(dataDir, name)
	if !errors.Is(err, fs.ErrNotExist) {
		return token, err
	}
	token = tokenVersion + rand.Text()
	return token, textfile.Write(filepath.Join(dataDir, name), token+"\n")
}
