package admin

import (
	"crypto/rand"
	"errors"
	"fmt"
	"io/fs"
	"os"
	"path/filepath"
	"strings"

	"github.com/catalyst/catalyst/internal/textfile"
)

const (
	tokenFile    = "token"
	tokenVersion = "v1."
)

// ReadToken returns the token that serve keeps in its data folder.
func ReadToken(dataDir string) (string, error) {
	path := filepath.Join(dataDir, tokenFile)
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

// EnsureToken returns the token, and makes one if there is none.
func EnsureToken(dataDir string) (string, error) {
	token, err := ReadToken(dataDir)
	if !errors.Is(err, fs.ErrNotExist) {
		return token, err
	}
	token = tokenVersion + rand.Text()
	return token, textfile.Write(filepath.Join(dataDir, tokenFile), token+"\n")
}
