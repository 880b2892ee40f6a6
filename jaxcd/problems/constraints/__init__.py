"""Problems whose nodes own blocks under linear constraints, including the SVM and the lasso."""
